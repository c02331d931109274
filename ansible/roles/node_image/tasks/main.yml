---
- name: Build the node image
  when: not ansible_check_mode
  ansible.builtin.command:
    argv: >-
      {{ [node_image_prefix ~ '/bin/orchestrate', 'image', '--json']
         + (['--base', node_image_base] if node_image_base else []) }}
  register: node_image_build
  changed_when: node_image_build.rc == 0 and (node_image_build.stdout | from_json).built

# Check mode cannot ask `orchestrate image` without building, so it goes by this note.
- name: Note what the image was built from
  when: not ansible_check_mode
  ansible.builtin.shell: |
    cd {{ node_image_prefix | quote }} && mkdir -p share || exit
    note={{ (node_image_build.stdout | from_json).image | quote }}" $(cat share/installed)/"{{ node_image_base | quote }}
    [ "$note" = "$(cat share/image)" ] || echo "$note" >share/image
  changed_when: false

- name: Build the node image
  when: ansible_check_mode
  ansible.builtin.shell: |
    cd {{ node_image_prefix | quote }} && read -r tag source <share/image &&
    [ "$source" = "$(cat share/installed)/"{{ node_image_base | quote }} ] && docker image inspect "$tag" >/dev/null
  register: node_image_current
  check_mode: false
  failed_when: false
  changed_when: node_image_current.rc != 0 or upflab_copied | default({}) is changed
