"""The daemon: a drop folder of requests in, one whole queue for each out."""
