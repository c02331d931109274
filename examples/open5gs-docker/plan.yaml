# A real 5G core: Open5GS and UERANSIM under Docker Compose. The kernel needs SCTP.
#
#   orchestrate doctor plan.yaml
#   orchestrate campaign campaign.yaml -o run
#   orchestrate render plan.yaml -o lab           to read the configs, or to run them with plain Compose
version: 1
name: core
mecs:
  - {name: edge-1, cpu: 8, ram_gb: 16, uplink_mbps: 75, downlink_mbps: 250}
  - {name: edge-2, cpu: 8, ram_gb: 16, uplink_mbps: 75, downlink_mbps: 250}
requests:
  - {name: service, vnfs: [NAT, FW], uplink_mbps: 10, downlink_mbps: 30, availability: 99.99%}
placement:
  service: [edge-1, edge-2]
lab:
  stack: open5gs
  runtime: docker
  plmn: {mcc: 001, mnc: 01}
  slice: {sst: 1, sd: 00000a}
  # images: {open5gs: "gradiant/open5gs:2.7.6", ueransim: "gradiant/ueransim:3.2.7", mongo: "mongo:7.0.14"}
