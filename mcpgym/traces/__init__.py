"""Channels that were recorded or made elsewhere: `ChannelTrace`, and its replay."""
