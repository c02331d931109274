---
# The apt module alone fails in check mode on a fresh host, which has no package lists and perhaps no python3-apt.
- name: Ask which packages are installed
  ansible.builtin.command:
    argv: "{{ ['dpkg-query', '--show', '--showformat=${Package} ${db:Status-Status}\\n', '--'] + packages_wanted }}"
  register: packages_query
  check_mode: false
  changed_when: false
  failed_when: packages_query.rc not in [0, 1]

- name: Add those that are missing
  vars:
    packages_missing: >-
      {{ packages_wanted | reject('in', packages_query.stdout_lines | select('search', ' installed$')
         | map('replace', ' installed', '') | list) | list }}
  when: packages_missing | length > 0
  block:
    - name: Install {{ packages_wanted | join(', ') }}
      when: ansible_check_mode
      changed_when: true
      ansible.builtin.debug:
        msg: "{{ packages_missing | join(', ') }} would be installed."

    - name: Install {{ packages_wanted | join(', ') }}
      when: not ansible_check_mode
      ansible.builtin.apt:
        name: "{{ packages_missing }}"
        update_cache: true
        install_recommends: "{{ packages_recommends }}"
        fail_on_autoremove: true
        lock_timeout: 300  # a fresh cloud host is often busy upgrading itself
