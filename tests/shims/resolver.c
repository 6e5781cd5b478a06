/* Stands in for DNS, so that no test asks a real server: "silent.invalid" is never answered, and
 * any other name under ".invalid" does not exist. */
#include <dlfcn.h>
#include <netdb.h>
#include <string.h>
#include <unistd.h>

typedef int look_up(const char *, const char *, const struct addrinfo *, struct addrinfo **);

int getaddrinfo(const char *name, const char *service, const struct addrinfo *req,
                struct addrinfo **pai) {
    while (name && strcmp(name, "silent.invalid") == 0)
        pause();
    if (name && strstr(name, ".invalid"))
        return EAI_NONAME;
    look_up *real = (look_up *)dlsym(RTLD_NEXT, "getaddrinfo");
    return real(name, service, req, pai);
}
