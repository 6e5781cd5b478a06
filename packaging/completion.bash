# shellcheck shell=bash
# Completion for the rfid2mqtt programs. Commands, options, drivers and operations are asked of the
# programs themselves.

_rfid2mqtt_offer() {
    mapfile -t -O "${#COMPREPLY[@]}" COMPREPLY < <(compgen "$@" -- "${COMP_WORDS[COMP_CWORD]}")
}

_rfid2mqtt_drivers() {
    "$1" describe --help 2>/dev/null | sed -n 's/,//g; s/ or / /; s/.*--driver DRIVER  *//p'
}

# Those of the driver on the command line, or else of all drivers.
_rfid2mqtt_operations() {
    local driver drivers
    if [[ ${COMP_WORDS[*]} =~ \ (-d|--driver)\ (=\ )?([a-z0-9]+) ]]; then
        drivers=${BASH_REMATCH[3]}
    else
        drivers=$(_rfid2mqtt_drivers "$1")
    fi
    for driver in $drivers; do
        "$1" describe --driver "$driver" 2>/dev/null
    done | sed -n '/^  "ops"/,/^  ]/s/^ \{6\}"name": "\(.*\)",$/\1/p'
}

# _rfid2mqtt_value GATEWAY PLACEHOLDER OPTION
_rfid2mqtt_value() {
    case $2:$3 in
    *:-d | *:--driver) _rfid2mqtt_offer -W "$(_rfid2mqtt_drivers "$1")" ;;
    DIR:*) compopt -o dirnames 2>/dev/null ;;
    FILE:* | PATH:* | PORT:*) compopt -o default 2>/dev/null ;;
    esac
}

_rfid2mqtt() {
    local program=${1/#\~/$HOME} word=$2 previous=$3 command='' help placeholder
    local gateway=${program%rfid2mqtt*}rfid2mqtt
    COMPREPLY=()
    [[ $program == "$gateway" ]] && ((COMP_CWORD > 1)) && command=${COMP_WORDS[1]}
    help=$("$program" ${command:+"$command"} --help 2>/dev/null) || return

    [[ $previous == = ]] && previous=${COMP_WORDS[COMP_CWORD - 2]}
    if [[ $previous == -* && $help =~ \ "$previous"(,\ --[a-z0-9-]+)?\ ([^ ]+)\ \  ]]; then
        placeholder=${BASH_REMATCH[2]}
        if [[ $placeholder != --* ]]; then
            _rfid2mqtt_value "$gateway" "$placeholder" "$previous"
            return
        fi
    fi

    if [[ $word == -* || $program != "$gateway" ]]; then
        _rfid2mqtt_offer -W "$(sed -n 's/^  \(-., \|    \)\(--[a-z0-9-]*\).*/\2/p' <<<"$help")"
    elif [[ -z $command ]]; then
        _rfid2mqtt_offer -W "$(sed -n '/^Commands:/,/^$/s/^  \([a-z]*\) .*/\1/p' <<<"$help")"
    elif [[ $command == call ]]; then
        _rfid2mqtt_offer -W "$(_rfid2mqtt_operations "$gateway" | sort -u)"
    elif [[ $command != fleet ]]; then
        compopt -o default 2>/dev/null
    fi
}

complete -F _rfid2mqtt rfid2mqtt rfid2mqtt-sim rfid2mqtt-dashboard
