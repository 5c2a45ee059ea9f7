# shellcheck shell=bash
# Installs and runs the Python under tools/. Sourcing it needs no ROS, and stays in the caller's folder.

set -euo pipefail
GP_STEAM_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

say() { printf '==> %s\n' "$*" >&2; }
die() { printf 'error: %s\n' "$*" >&2; exit 1; }

# Whether the pinned versions exist for the Python $1.
has_pins() { "$1" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))'; }

# install_group GROUP VENV [--system-site-packages]: a group of pyproject.toml, unless it is there already.
install_group() {
  local venv=$2 stamp=$2/installed-$1 digest pip=("$2/bin/python3" -m pip install --quiet)
  local project=$GP_STEAM_ROOT/pyproject.toml pins=$GP_STEAM_ROOT/tools/constraints.txt
  digest=$(cat "$project" "$pins" | cksum)
  [ "$(cat "$stamp" 2>/dev/null)" != "$digest" ] || return 0
  if [ ! -x "$venv/bin/pip" ]; then
    python3 -m venv "${@:3}" "$venv" || die "no virtual environment: install python3-venv"
    hash -r
  fi
  # A system's ROS 2 is tied to the system's numpy, which the pins would replace.
  if [ $# = 2 ] && has_pins "$venv/bin/python3"; then pip+=(-c "$pins"); fi
  say "installing the Python group $1 into ${venv#"$GP_STEAM_ROOT"/}"
  # The first pip that reads groups.
  "${pip[@]}" 'pip>=25.1'
  "${pip[@]}" --group "$project:$1"
  echo "$digest" >"$stamp"
}

# Runs a command whose Python finds gp_steam_tools, and no module in the caller's folder.
with_tools() { PYTHONPATH=$GP_STEAM_ROOT/tools${PYTHONPATH:+:$PYTHONPATH} PYTHONSAFEPATH=1 "$@"; }

# run_tool GROUP MODULE [ARGUMENT...]: in a virtual environment without ROS.
run_tool() {
  local venv=${CARGO_TARGET_DIR:-$GP_STEAM_ROOT/target}/tools-venv
  install_group "$1" "$venv"
  with_tools exec "$venv/bin/python3" -m "gp_steam_tools.$2" "${@:3}"
}
