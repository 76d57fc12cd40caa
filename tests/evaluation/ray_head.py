"""Runs a Ray head on loopback, prints its address, and ends when standard input closes."""

import logging
import sys

import ray
from ray._private.node import Node

# Even with no dashboard and with usage reporting off, Ray starts its dashboard process, which asks
# the cloud providers' metadata addresses where it runs. Tasks do not need that process.
assert hasattr(Node, "start_api_server")
Node.start_api_server = lambda *args, **kwargs: None

context = ray.init(
    address="local",
    num_cpus=2,
    include_dashboard=False,
    object_store_memory=100 * 2**20,
    logging_level=logging.ERROR,
    _temp_dir=sys.argv[1],
)
print("address", context.address_info["gcs_address"], flush=True)
sys.stdin.read()
ray.shutdown()
