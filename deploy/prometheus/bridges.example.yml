# The instances of the FIX bridge. The Compose file mounts this as bridges.yml.
- targets: ["fix-bridge:9466"]
