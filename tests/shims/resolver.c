/* Stands in for DNS, so that no test asks a real server: "silent.invalid" is never answered,
 * "two.invalid" is 127.0.0.2 and then 127.0.0.1, and no other name under ".invalid" exists. */
#include <dlfcn.h>
#include <netdb.h>
#include <string.h>
#include <unistd.h>

typedef int look_up(const char *, const char *, const struct addrinfo *, struct addrinfo **);

int getaddrinfo(const char *name, const char *service, const struct addrinfo *req,
                struct addrinfo **pai) {
    while (name && strcmp(name, "silent.invalid") == 0)
        pause();
    look_up *real = (look_up *)dlsym(RTLD_NEXT, "getaddrinfo");
    if (name && strcmp(name, "two.invalid") == 0) {
        int result = real("127.0.0.2", service, req, pai);
        return result ? result : real("127.0.0.1", service, req, &(*pai)->ai_next);
    }
    return name && strstr(name, ".invalid") ? EAI_NONAME : real(name, service, req, pai);
}
