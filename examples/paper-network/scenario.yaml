# The paper's network: 10 MECs and 50 requests, from `orchestrate generate --requests 50 --mecs 10 --seed 1`.
#
#   orchestrate plan scenario.yaml -o plan.yaml
#   orchestrate campaign campaign.yaml -o run
version: 1
name: paper-network
failure: {vnf: 0.001, machine: 0.004}
mecs:
  - {name: m0, cpu: 49, ram_gb: 50, uplink_mbps: 75, downlink_mbps: 250}
  - {name: m1, cpu: 47, ram_gb: 55, uplink_mbps: 75, downlink_mbps: 250}
  - {name: m2, cpu: 45, ram_gb: 78, uplink_mbps: 75, downlink_mbps: 250}
  - {name: m3, cpu: 41, ram_gb: 67, uplink_mbps: 75, downlink_mbps: 250}
  - {name: m4, cpu: 49, ram_gb: 61, uplink_mbps: 75, downlink_mbps: 250}
  - {name: m5, cpu: 36, ram_gb: 68, uplink_mbps: 75, downlink_mbps: 250}
  - {name: m6, cpu: 54, ram_gb: 39, uplink_mbps: 75, downlink_mbps: 250}
  - {name: m7, cpu: 47, ram_gb: 56, uplink_mbps: 75, downlink_mbps: 250}
  - {name: m8, cpu: 43, ram_gb: 48, uplink_mbps: 75, downlink_mbps: 250}
  - {name: m9, cpu: 54, ram_gb: 38, uplink_mbps: 75, downlink_mbps: 250}
requests:
  - {name: r0, uplink_mbps: 13, downlink_mbps: 39, availability: 0.999, reward: 6.9953, vnfs: [NAT, FW, IDPS, VOC]}
  - {name: r1, uplink_mbps: 11, downlink_mbps: 25, availability: 0.99, reward: 7.641, vnfs: [NAT, FW, TM, WOC]}
  - {name: r2, uplink_mbps: 12, downlink_mbps: 30, availability: 0.999, reward: 7.9821, vnfs: [NAT, FW, WOC, IDPS]}
  - {name: r3, uplink_mbps: 10, downlink_mbps: 21, availability: 0.9999, reward: 6.0489, vnfs: [NAT, FW, IDPS, VOC]}
  - {name: r4, uplink_mbps: 7, downlink_mbps: 40, availability: 0.999, reward: 6.5863, vnfs: [NAT, FW, TM, IDPS]}
  - {name: r5, uplink_mbps: 14, downlink_mbps: 20, availability: 0.9999, reward: 6.7943, vnfs: [NAT, FW, VOC, WOC]}
  - {name: r6, uplink_mbps: 15, downlink_mbps: 31, availability: 0.99, reward: 6.5386, vnfs: [NAT, FW, VOC, TM]}
  - {name: r7, uplink_mbps: 11, downlink_mbps: 40, availability: 0.9999, reward: 6.5543, vnfs: [NAT, FW, TM, VOC]}
  - {name: r8, uplink_mbps: 7, downlink_mbps: 25, availability: 0.9999, reward: 6.9731, vnfs: [NAT, FW, VOC, WOC]}
  - {name: r9, uplink_mbps: 8, downlink_mbps: 32, availability: 0.999, reward: 6.1417, vnfs: [NAT, FW, VOC, TM]}
  - {name: r10, uplink_mbps: 7, downlink_mbps: 39, availability: 0.999, reward: 6.9002, vnfs: [NAT, FW, WOC, IDPS]}
  - {name: r11, uplink_mbps: 10, downlink_mbps: 25, availability: 0.99, reward: 6.8912, vnfs: [NAT, FW, WOC, VOC]}
  - {name: r12, uplink_mbps: 8, downlink_mbps: 33, availability: 0.999, reward: 7.263, vnfs: [NAT, FW, TM, WOC]}
  - {name: r13, uplink_mbps: 11, downlink_mbps: 27, availability: 0.9999, reward: 6.7383, vnfs: [NAT, FW, VOC, TM]}
  - {name: r14, uplink_mbps: 10, downlink_mbps: 21, availability: 0.9999, reward: 6.9864, vnfs: [NAT, FW, VOC, WOC]}
  - {name: r15, uplink_mbps: 7, downlink_mbps: 40, availability: 0.9999, reward: 7.8257, vnfs: [NAT, FW, WOC, VOC]}
  - {name: r16, uplink_mbps: 7, downlink_mbps: 30, availability: 0.9999, reward: 7.6337, vnfs: [NAT, FW, TM, IDPS]}
  - {name: r17, uplink_mbps: 7, downlink_mbps: 33, availability: 0.99, reward: 6.0697, vnfs: [NAT, FW, WOC, VOC]}
  - {name: r18, uplink_mbps: 7, downlink_mbps: 38, availability: 0.99, reward: 6.828, vnfs: [NAT, FW, TM, VOC]}
  - {name: r19, uplink_mbps: 11, downlink_mbps: 22, availability: 0.9999, reward: 7.6503, vnfs: [NAT, FW, VOC, WOC]}
  - {name: r20, uplink_mbps: 13, downlink_mbps: 36, availability: 0.99, reward: 6.6548, vnfs: [NAT, FW, TM, IDPS]}
  - {name: r21, uplink_mbps: 13, downlink_mbps: 40, availability: 0.999, reward: 7.517, vnfs: [NAT, FW, IDPS, VOC]}
  - {name: r22, uplink_mbps: 7, downlink_mbps: 38, availability: 0.999, reward: 7.6906, vnfs: [NAT, FW, VOC, IDPS]}
  - {name: r23, uplink_mbps: 11, downlink_mbps: 23, availability: 0.9999, reward: 7.4182, vnfs: [NAT, FW, VOC, WOC]}
  - {name: r24, uplink_mbps: 8, downlink_mbps: 27, availability: 0.999, reward: 6.1777, vnfs: [NAT, FW, VOC, IDPS]}
  - {name: r25, uplink_mbps: 12, downlink_mbps: 38, availability: 0.9999, reward: 6.6591, vnfs: [NAT, FW, WOC, TM]}
  - {name: r26, uplink_mbps: 14, downlink_mbps: 36, availability: 0.9999, reward: 6.5589, vnfs: [NAT, FW, TM, WOC]}
  - {name: r27, uplink_mbps: 6, downlink_mbps: 25, availability: 0.999, reward: 6.8524, vnfs: [NAT, FW, TM, WOC]}
  - {name: r28, uplink_mbps: 11, downlink_mbps: 32, availability: 0.9999, reward: 7.2803, vnfs: [NAT, FW, TM, WOC]}
  - {name: r29, uplink_mbps: 9, downlink_mbps: 35, availability: 0.9999, reward: 6.5115, vnfs: [NAT, FW, WOC, VOC]}
  - {name: r30, uplink_mbps: 6, downlink_mbps: 38, availability: 0.9999, reward: 6.0947, vnfs: [NAT, FW, TM, IDPS]}
  - {name: r31, uplink_mbps: 8, downlink_mbps: 31, availability: 0.9999, reward: 6.6253, vnfs: [NAT, FW, TM, WOC]}
  - {name: r32, uplink_mbps: 6, downlink_mbps: 31, availability: 0.9999, reward: 6.4202, vnfs: [NAT, FW, IDPS, TM]}
  - {name: r33, uplink_mbps: 12, downlink_mbps: 40, availability: 0.99, reward: 7.2112, vnfs: [NAT, FW, VOC, TM]}
  - {name: r34, uplink_mbps: 15, downlink_mbps: 36, availability: 0.9999, reward: 6.9694, vnfs: [NAT, FW, IDPS, WOC]}
  - {name: r35, uplink_mbps: 10, downlink_mbps: 23, availability: 0.9999, reward: 6.7637, vnfs: [NAT, FW, VOC, TM]}
  - {name: r36, uplink_mbps: 11, downlink_mbps: 24, availability: 0.999, reward: 6.1475, vnfs: [NAT, FW, VOC, IDPS]}
  - {name: r37, uplink_mbps: 14, downlink_mbps: 30, availability: 0.9999, reward: 7.9321, vnfs: [NAT, FW, VOC, IDPS]}
  - {name: r38, uplink_mbps: 13, downlink_mbps: 22, availability: 0.9999, reward: 6.3338, vnfs: [NAT, FW, WOC, VOC]}
  - {name: r39, uplink_mbps: 15, downlink_mbps: 40, availability: 0.999, reward: 7.0146, vnfs: [NAT, FW, TM, WOC]}
  - {name: r40, uplink_mbps: 12, downlink_mbps: 36, availability: 0.999, reward: 6.0008, vnfs: [NAT, FW, IDPS, VOC]}
  - {name: r41, uplink_mbps: 13, downlink_mbps: 27, availability: 0.999, reward: 6.9019, vnfs: [NAT, FW, VOC, TM]}
  - {name: r42, uplink_mbps: 9, downlink_mbps: 21, availability: 0.999, reward: 6.1512, vnfs: [NAT, FW, VOC, IDPS]}
  - {name: r43, uplink_mbps: 7, downlink_mbps: 26, availability: 0.9999, reward: 6.8379, vnfs: [NAT, FW, WOC, VOC]}
  - {name: r44, uplink_mbps: 15, downlink_mbps: 33, availability: 0.9999, reward: 6.2772, vnfs: [NAT, FW, TM, VOC]}
  - {name: r45, uplink_mbps: 10, downlink_mbps: 36, availability: 0.99, reward: 6.6411, vnfs: [NAT, FW, WOC, IDPS]}
  - {name: r46, uplink_mbps: 14, downlink_mbps: 35, availability: 0.9999, reward: 7.3836, vnfs: [NAT, FW, TM, WOC]}
  - {name: r47, uplink_mbps: 14, downlink_mbps: 35, availability: 0.9999, reward: 6.8729, vnfs: [NAT, FW, IDPS, VOC]}
  - {name: r48, uplink_mbps: 14, downlink_mbps: 35, availability: 0.99, reward: 7.4436, vnfs: [NAT, FW, IDPS, VOC]}
  - {name: r49, uplink_mbps: 10, downlink_mbps: 23, availability: 0.99, reward: 7.3119, vnfs: [NAT, FW, IDPS, VOC]}
