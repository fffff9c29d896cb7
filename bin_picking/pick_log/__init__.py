"""The record of every attempt, and what is read from it."""
