"""Depth images, clouds, pictures, intrinsics and meshes."""
