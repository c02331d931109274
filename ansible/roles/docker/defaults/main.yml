---
# Accounts that may use Docker, which is as good as being root.
docker_users: []
# Debian 13 moved the client to a package of its own.
docker_engine_packages: >-
  {{ ['docker.io'] + (['docker-cli'] if ansible_facts['distribution'] == 'Debian'
     and ansible_facts['distribution_release'] not in ['bullseye', 'bookworm'] else []) }}
docker_compose_package: "{{ 'docker-compose-v2' if ansible_facts['distribution'] == 'Ubuntu' else 'docker-compose' }}"
