---
# Where the upflab role has installed upflab.
node_image_prefix: "{{ upflab_prefix | default('/opt/upflab') }}"
# The image to build on, if not upflab's default.
node_image_base: ""
