---
- name: Look for a time daemon
  ansible.builtin.shell: |
    for package in {{ time_sync_services | map('quote') | join(' ') }}; do
      if [ "$(dpkg-query --show --showformat='${db:Status-Status}' "$package")" = installed ]; then echo "$package"; fi
    done
  register: time_sync_found
  check_mode: false
  changed_when: false

- name: Install a time daemon unless the host has one
  when: time_sync_found.stdout == ''
  ansible.builtin.include_role:
    name: packages
  vars:
    packages_wanted: ["{{ time_sync_package }}"]

- name: Ask whether this is a container, where systemd starts no time daemon since the clock is the machine's
  ansible.builtin.command: systemd-detect-virt --container
  register: time_sync_container
  check_mode: false
  changed_when: false
  failed_when: false

- name: Start the time daemon
  vars:
    time_sync_daemon: "{{ time_sync_found.stdout_lines | first | default(time_sync_package) }}"
  when:
    - time_sync_found.stdout != '' or not ansible_check_mode
    - time_sync_container.rc != 0
  ansible.builtin.service:
    name: "{{ time_sync_services[time_sync_daemon] }}"
    state: started
    enabled: true
