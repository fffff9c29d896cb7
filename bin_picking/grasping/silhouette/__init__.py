"""Silhouette grasps (Boissonnat and Germain 1981): stable places on an outline of depth breaks."""
