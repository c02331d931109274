---
- name: Require the wheel
  when: upflab_wheel == '' or upflab_wheel is not file
  ansible.builtin.fail:
    msg: Set upflab_wheel to the path of upflab's wheel, or run `orchestrate provision`, which makes one.

- name: Look for Python 3.11 or newer
  ansible.builtin.shell: |
    for python in {{ upflab_pythons | map('quote') | join(' ') }}; do
      if "$python" -c 'import sys; assert sys.version_info >= (3, 11); print("python%d.%d" % sys.version_info[:2])'; then
        command -v "$python"
        if "$python" -c 'import ensurepip'; then echo ensurepip; fi
        break
      fi
    done
  register: upflab_python
  check_mode: false
  changed_when: false

- name: Refuse a host whose Python is too old
  when: upflab_python.stdout == ''
  ansible.builtin.fail:
    msg: >-
      upflab needs Python 3.11 or newer, and {{ ansible_facts['distribution'] }}
      {{ ansible_facts['distribution_version'] }} here has none. Install one beside the system's (on Ubuntu 22.04,
      the package python3.11), or use Debian 12, Ubuntu 24.04 or newer.

- name: Install Python's venv module
  when: "'ensurepip' not in upflab_python.stdout_lines"
  ansible.builtin.include_role:
    name: packages
  vars:
    packages_wanted: ["{{ upflab_python.stdout_lines[0] | default('python3') }}-venv"]

- name: Ask which wheel is installed
  # Running the command shows up an environment that an upgrade of Python has broken.
  ansible.builtin.shell: cd {{ upflab_prefix | quote }} && bin/orchestrate --version >/dev/null && cat share/installed
  register: upflab_installed
  check_mode: false
  changed_when: false
  failed_when: false

- name: Install this wheel
  vars:
    upflab_copy: "{{ upflab_prefix }}/share/{{ upflab_wheel | basename }}"
  block:
    - name: Make upflab's folders
      ansible.builtin.file:
        path: "{{ upflab_prefix }}/share"
        state: directory
        mode: "0755"

    - name: Copy upflab's wheel
      ansible.builtin.copy:
        src: "{{ upflab_wheel }}"
        dest: "{{ upflab_copy }}"
        mode: "0644"
      register: upflab_copied

    - name: Install upflab in a virtual environment
      when: upflab_copied is changed or upflab_installed.stdout != upflab_copied.checksum
      check_mode: false
      changed_when: true
      # pip takes a wheel of the same version to be the same code. The note comes last, so a broken run is repeated.
      ansible.builtin.shell: |
        {% if not ansible_check_mode %}
        set -e
        umask 022
        cd {{ upflab_prefix | quote }}
        rm -f share/installed
        if ! bin/python -m pip --version; then {{ upflab_python.stdout_lines[1] | quote }} -m venv .; fi
        bin/python -m pip uninstall --quiet --yes upflab
        bin/python -m pip install --quiet --disable-pip-version-check --prefer-binary {{ upflab_copy | quote }}
        echo {{ upflab_copied.checksum | quote }} >share/installed
        {% endif %}
        true
