---
# Debian packages to install where they are missing. None is upgraded, and none is removed.
packages_wanted: []
packages_recommends: false
