---
# The path of upflab's wheel on the machine that runs Ansible. It must be given.
upflab_wheel: ""
upflab_prefix: /opt/upflab
# The first of these that is Python 3.11 or newer runs upflab.
upflab_pythons: [python3, python3.14, python3.13, python3.12, python3.11]
