# shellcheck shell=bash
# What the scripts that need ROS share. Sourcing it enters the environment and the repository's root.

# shellcheck source=scripts/python.bash
. "$(dirname "${BASH_SOURCE[0]}")/python.bash"
# shellcheck source=scripts/env.bash
. "$(dirname "${BASH_SOURCE[0]}")/env.bash"
cd "$GP_STEAM_ROOT"

# Installs the Debian packages given as COMMAND:PACKAGE whose command is missing.
need_commands() {
  local pair missing=() sudo=()
  for pair in "$@"; do
    command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  command -v apt-get >/dev/null || die "install these first: ${missing[*]}"
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  say "installing ${missing[*]}"
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "${missing[@]}"
}

uses_wheels() { [ "$GP_STEAM_VENV" = "$GP_STEAM_ROOT/.ros/wheels" ]; }

# Installs the group $1 of pyproject.toml beside ROS 2.
need_python() {
  if uses_wheels; then
    install_group "$1" "$GP_STEAM_VENV"
  else
    install_group "$1" "$GP_STEAM_VENV" --system-site-packages
  fi
}

# Enters the environment again, now that more of it exists.
refresh() {
  # shellcheck source=scripts/env.bash
  . scripts/env.bash
}

# Runs a command whose ROS traffic stays on this machine: in a network namespace of its own where
# that is allowed, and always with local discovery in a domain of its own.
isolated() {
  export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DOMAIN_ID=$((20 + RANDOM % 80))
  unset ROS_STATIC_PEERS ROS_DISCOVERY_SERVER
  if [ "$ROS_DISTRO" = humble ]; then export ROS_LOCALHOST_ONLY=1; fi
  if unshare -n ip link set lo up 2>/dev/null; then
    unshare -n sh -c 'ip link set lo up && exec "$@"' sh "$@"
  else
    "$@"
  fi
}
