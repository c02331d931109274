---
- name: Install sysctl
  ansible.builtin.include_role:
    name: packages
  vars:
    packages_wanted: [procps]

- name: Read the limits
  ansible.builtin.shell: |
    {% for key in kernel_limits_minimum %}
    if value=$(cat /proc/sys/{{ key | replace('.', '/') | quote }}); then echo {{ key | quote }} "$value"; fi
    {% endfor %}
  register: kernel_limits_read
  check_mode: false
  changed_when: false

- name: Raise them
  vars:
    kernel_limits_now: "{{ dict(kernel_limits_read.stdout_lines | map('split')) }}"
  block:
    - name: Raise the limits at boot
      ansible.builtin.copy:
        dest: /etc/sysctl.d/90-upflab.conf
        mode: "0644"
        content: |
          # Written by upflab's kernel_limits role.
          {% for key, value in kernel_limits_now.items() %}
          {{ key }} = {{ [value | int, kernel_limits_minimum[key] | int] | max }}
          {% endfor %}

    - name: Raise the limits now
      vars:
        kernel_limits_low: >-
          {% for key, value in kernel_limits_now.items() if value | int < kernel_limits_minimum[key] | int %}
          {{ (key ~ '=' ~ kernel_limits_minimum[key]) | quote }}
          {% endfor %}
      when: kernel_limits_low | default('', true) | trim != ''
      check_mode: false
      changed_when: true
      ansible.builtin.command: "{{ 'true' if ansible_check_mode else 'sysctl -w ' ~ kernel_limits_low }}"

    - name: Report limits that this host cannot set
      loop: "{{ kernel_limits_minimum | reject('in', kernel_limits_now) | list }}"
      ansible.builtin.debug:
        msg: There is no {{ item }} here; if this is a container, raise it on the machine that runs it.
