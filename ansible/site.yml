---
- name: Prepare lab hosts
  hosts: upflab
  gather_facts: false
  # A minimal Debian has no sudo, and root needs none.
  become: "{{ ansible_facts['user_uid'] != 0 }}"
  pre_tasks:
    - name: Learn about the host and the SSH user
      become: false
      tags: [always]
      ansible.builtin.setup:
        gather_subset: ["!all", "!min", distribution, platform, service_mgr, user]
    - name: Refuse other systems
      tags: [always]
      when: ansible_facts['os_family'] != 'Debian'
      ansible.builtin.fail:
        msg: >-
          It runs {{ ansible_facts['distribution'] }}, and only Debian and Ubuntu can be provisioned;
          install Docker and upflab there yourself.
  roles:
    # First, because it may refuse the host, and then nothing should have changed.
    - role: upflab
      tags: [upflab]
    - role: docker
      tags: [docker]
      vars:
        docker_users: ["{{ ansible_facts['user_id'] }}"]
    - role: kernel_modules
      tags: [kernel_modules]
    - role: kernel_limits
      tags: [kernel_limits]
    - role: time_sync
      tags: [time_sync]
    - role: node_image
      tags: [node_image]
