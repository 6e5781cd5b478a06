/* A thread that runs tasks one by one, in the order in which they were posted. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct task_thread;

struct task_thread *task_thread_start(void);
/* Runs the tasks that are left, and frees the thread. */
void task_thread_stop(struct task_thread *thread);

/* From any thread, and never waits for a task. The callers limit how many they post. */
void task_thread_post(struct task_thread *thread, void (*run)(void *context), void *context);
/* Whether it is idle, or began its present task within `limit_ms`. */
bool task_thread_is_alive(const struct task_thread *thread, int64_t limit_ms);
