---
- name: Look for the modules
  ansible.builtin.import_tasks: look.yml

- name: Install the modules that Ubuntu packs apart
  when:
    - ansible_facts['distribution'] == 'Ubuntu'
    - kernel_modules_absent | intersect(kernel_modules_required) | length > 0
  block:
    - name: Install the extra modules
      ansible.builtin.include_role:
        name: packages
      vars:
        packages_wanted: [kmod, "linux-modules-extra-{{ ansible_facts['kernel'] }}"]

    - name: Look for the modules again
      ansible.builtin.import_tasks: look.yml

- name: Refuse a kernel that lacks a required module
  loop: "{{ kernel_modules_absent | intersect(kernel_modules_required) }}"
  when: not (ansible_check_mode and ansible_facts['distribution'] == 'Ubuntu')
  ansible.builtin.fail:
    msg: >-
      Kernel {{ ansible_facts['kernel'] }} has no {{ item }} module, or /etc/modprobe.d forbids it;
      boot the distribution's standard kernel.

- name: Report other modules that the kernel lacks
  loop: "{{ kernel_modules_absent | difference(kernel_modules_required) }}"
  ansible.builtin.debug:
    msg: Kernel {{ ansible_facts['kernel'] }} has no {{ item }} module, which this lab does not need.

- name: Load the modules
  loop: "{{ kernel_modules_wanted | reject('in', kernel_modules_absent) | list }}"
  ansible.builtin.command:
    argv: [modprobe, --, "{{ item }}"]
    creates: "{{ kernel_modules_wanted[item] }}"

- name: Make the folder of modules to load at boot
  ansible.builtin.file:
    path: /etc/modules-load.d
    state: directory
    mode: "0755"

- name: Load the modules at boot
  ansible.builtin.copy:
    dest: /etc/modules-load.d/upflab.conf
    mode: "0644"
    content: |
      # Written by upflab's kernel_modules role.
      {% for name in kernel_modules_wanted if name not in kernel_modules_absent %}
      {{ name }}
      {% endfor %}
