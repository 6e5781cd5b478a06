# Turns one --help into roff: the top of the page or, if `command` is set, that command's section.

function roff(text) {
    gsub(/\\/, "\\e", text)
    gsub(/-/, "\\-", text)
    gsub(/'/, "\\(aq", text)
    gsub(/`/, "\\(ga", text)
    return "\\&" text
}

sub(/^Usage: /, "") {
    print ".SH " (command ? "RFID2MQTT " toupper(command) : "SYNOPSIS")
    print "\\fB" roff($0) "\\fR"
    if (!command)
        print ".SH DESCRIPTION"
    next
}

/^[A-Z][a-z]*:$/ {
    if (!command)
        print ".SH " toupper(substr($0, 1, length($0) - 1))
    next
}

/^$/ {
    paragraph = 1
    next
}

# A command or an option, then its meaning.
sub(/^  +/, "") && match($0, /  +/) {
    print ".TP\n\\fB" roff(substr($0, 1, RSTART - 1)) "\\fR"
    print roff(substr($0, RSTART + RLENGTH))
    paragraph = 0
    next
}

{
    print (paragraph ? ".PP\n" : "") roff($0)
    paragraph = 0
}
