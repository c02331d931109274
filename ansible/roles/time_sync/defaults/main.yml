---
# Installed only on a host that has none of those below.
time_sync_package: chrony
# Each time daemon's package, and its service.
time_sync_services:
  chrony: chrony
  ntpsec: ntpsec
  openntpd: openntpd
  systemd-timesyncd: systemd-timesyncd
  ntp: ntp
