# Writes FILES into OUTPUT as the table that page.h declares.

set(type.html "text/html; charset=utf-8")
set(type.css "text/css; charset=utf-8")
set(type.js "text/javascript; charset=utf-8")
set(type.svg "image/svg+xml")

foreach(path IN LISTS FILES)
    get_filename_component(name "${path}" NAME)
    get_filename_component(extension "${path}" LAST_EXT)
    string(MAKE_C_IDENTIFIER "${name}" symbol)
    file(READ "${path}" hex HEX)
    string(REGEX REPLACE "(..)" "0x\\1," bytes "${hex}")
    string(APPEND arrays "static const uint8_t ${symbol}[] = {${bytes}};\n")
    string(APPEND rows "{\"/${name}\", \"${type${extension}}\", {${symbol}, sizeof ${symbol}}},\n")
endforeach()

file(WRITE "${OUTPUT}" "#include \"dashboard/page.h\"\n${arrays}"
                       "const struct page_file page_files[] = {\n${rows}{0}};\n")
