"""Readers of users' channel files and site lists."""
