#include "gateway/commands/task_thread.h"

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

struct posted_task {
    struct posted_task *next;
    void (*run)(void *context);
    void *context;
};

struct task_thread {
    pthread_t id;
    _Atomic int64_t busy_since_ms; /* or NEVER */

    pthread_mutex_t lock; /* not held while a task runs */
    pthread_cond_t changed;
    struct posted_task *first;
    struct posted_task *last;
    bool stopping;
};

static void *run_tasks(void *context) {
    struct task_thread *thread = context;
    pthread_mutex_lock(&thread->lock);
    while (thread->first || !thread->stopping) {
        struct posted_task *task = thread->first;
        if (!task) {
            pthread_cond_wait(&thread->changed, &thread->lock);
            continue;
        }
        thread->first = task->next;
        pthread_mutex_unlock(&thread->lock);
        thread->busy_since_ms = clock_mono_ms();
        task->run(task->context);
        thread->busy_since_ms = NEVER;
        free(task);
        pthread_mutex_lock(&thread->lock);
    }
    pthread_mutex_unlock(&thread->lock);
    return NULL;
}

struct task_thread *task_thread_start(void) {
    struct task_thread *thread = memory_new(sizeof *thread);
    thread->busy_since_ms = NEVER;
    pthread_mutex_init(&thread->lock, NULL);
    pthread_cond_init(&thread->changed, NULL);
    if (pthread_create(&thread->id, NULL, run_tasks, thread) != 0) {
        log_error("cannot start a thread for commands");
        abort();
    }
    return thread;
}

void task_thread_stop(struct task_thread *thread) {
    pthread_mutex_lock(&thread->lock);
    thread->stopping = true;
    pthread_cond_signal(&thread->changed);
    pthread_mutex_unlock(&thread->lock);
    pthread_join(thread->id, NULL);
    pthread_cond_destroy(&thread->changed);
    pthread_mutex_destroy(&thread->lock);
    free(thread);
}

void task_thread_post(struct task_thread *thread, void (*run)(void *context), void *context) {
    struct posted_task *task = memory_new(sizeof *task);
    *task = (struct posted_task){.run = run, .context = context};
    pthread_mutex_lock(&thread->lock);
    *(thread->first ? &thread->last->next : &thread->first) = task;
    thread->last = task;
    pthread_cond_signal(&thread->changed);
    pthread_mutex_unlock(&thread->lock);
}

bool task_thread_is_alive(const struct task_thread *thread, int64_t limit_ms) {
    int64_t since_ms = thread->busy_since_ms;
    return since_ms == NEVER || clock_mono_ms() - since_ms <= limit_ms;
}
