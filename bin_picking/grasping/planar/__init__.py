"""Planar grasps (Klingbeil et al. 2011): a grasp is a row of like slices of the depth map."""
