"""What runs inside a node: a keeper that sets it up, starts its processes, and applies its faults on time.

The same code runs in a namespace and in a container, and once for every node of a lab. It therefore uses the standard
library alone (`subscribers` adds pymongo), and stays small in memory.
"""
