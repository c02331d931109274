---
# A limit that is already higher stays as it is.
kernel_limits_minimum:
  # One neighbour table serves every namespace, and holds 1,024 entries by default.
  net.ipv4.neigh.default.gc_thresh1: 8192
  net.ipv4.neigh.default.gc_thresh2: 32768
  net.ipv4.neigh.default.gc_thresh3: 65536
  # Bytes. A burst must fit in a socket while its reader waits for a CPU.
  net.core.rmem_max: 16777216
  net.core.wmem_max: 16777216
  # Packets. Every veth pair feeds this one queue for each CPU.
  net.core.netdev_max_backlog: 16384
  # Each container's shim takes instances, of which there are 128 by default.
  fs.inotify.max_user_instances: 8192
  fs.inotify.max_user_watches: 524288
