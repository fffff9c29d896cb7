"""Cleaning a scan, and making its height map and regions."""
