---
- name: Ask the kernel for each module
  # Hardening guides forbid SCTP with an `install` line that runs something else.
  ansible.builtin.shell: |
    {% for name, sign in kernel_modules_wanted.items() %}
    if [ ! -e {{ sign | quote }} ]; then
      case $(modprobe --dry-run --verbose -- {{ name | quote }}) in *insmod*/{{ name | quote }}.ko*) ;; *) echo {{ name | quote }};; esac
    fi
    {% endfor %}
  register: kernel_modules_search
  check_mode: false
  changed_when: false

- name: Note those that it lacks
  ansible.builtin.set_fact:
    kernel_modules_absent: "{{ kernel_modules_search.stdout_lines }}"
