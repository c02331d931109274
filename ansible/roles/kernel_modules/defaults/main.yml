---
# Each module, and a path that exists once it is loaded or if it is built in.
kernel_modules_wanted:
  sctp: /proc/net/sctp
  tun: /sys/class/misc/tun
# Those that the host must have. Any other that the kernel lacks is only reported: just the open5gs stack needs SCTP.
kernel_modules_required: [tun]
