// The load: threads that each repeat one operation that no kernel cache can answer, and check every result.
//
//   client DIRECTORY WORKLOAD CLIENTS SECONDS
//
// It prepares its files, prints {} and waits for a line. Then it runs, prints {"operations":N,"seconds":S} and waits
// for its input to end before it checks and removes the files. So a caller can measure the server over the run alone.
// With 0 seconds each thread does exactly one operation.
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define PAGE 4096
#define MIB (1 << 20)
#define PAGE_WORDS (PAGE / sizeof(uint64_t))
#define STACK_BYTES (128 * 1024)
#define NAME_BYTES 48
#define NAMES_PER_CLIENT 256
#define LISTED_FILES 500
#define LISTED_PREFIX "listed-"
#define LENGTH(array) (sizeof(array) / sizeof *(array))

struct client {
  _Alignas(64) pthread_t thread;
  int number, fd;
  char name[NAME_BYTES];
  uint64_t operations;
  uint64_t *buffer;    // one block
  uint64_t *versions;  // how often each block of the file has been rewritten
  size_t next_block;
};

struct workload {
  const char *name;
  void (*step)(struct client *);
  size_t block_bytes, blocks;
  int open_flags, listed_files;
};

static const struct workload *workload;
static int directory;
static pthread_barrier_t start;
static atomic_int stopping;

static void require(int holds, const char *what) {
  if (holds) return;
  fprintf(stderr, "%s: %s failed (last error: %s)\n", workload ? workload->name : "client", what, strerror(errno));
  _exit(1);
}

static double seconds_now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

// File contents. Each page starts with a stamp of its owner, place and version, followed by a fixed pattern. The timed
// loop touches only the stamps, so that the client's own work does not hide the server's. Every byte is checked after.

static uint64_t stamp(const struct client *client, size_t block, size_t word) {
  uint64_t page = (block * workload->block_bytes + word * sizeof(uint64_t)) / PAGE;
  return (uint64_t)(client->number + 1) << 48 | client->versions[block] << 16 | page;
}

static uint64_t pattern(size_t word) { return word * 0x9e3779b97f4a7c15u; }

static size_t block_words(void) { return workload->block_bytes / sizeof(uint64_t); }

static void write_block(struct client *client, size_t block) {
  size_t size = workload->block_bytes;
  for (size_t word = 0; word < block_words(); word += PAGE_WORDS) client->buffer[word] = stamp(client, block, word);
  require(pwrite(client->fd, client->buffer, size, block * size) == (ssize_t)size, "write");
}

static void read_block(struct client *client, size_t block) {
  size_t size = workload->block_bytes;
  require(pread(client->fd, client->buffer, size, block * size) == (ssize_t)size, "read");
  for (size_t word = 0; word < block_words(); word += PAGE_WORDS) {
    require(client->buffer[word] == stamp(client, block, word), "the check of a page's stamp");
  }
}

static void check_file(struct client *client) {
  for (size_t block = 0; block < workload->blocks; block++) {
    memset(client->buffer, 0, workload->block_bytes);
    read_block(client, block);
    for (size_t word = 0; word < block_words(); word++) {
      require(word % PAGE_WORDS == 0 || client->buffer[word] == pattern(word), "the check of a page's contents");
    }
  }
}

static int create_file(const char *name, int flags) {
  int fd = openat(directory, name, O_RDWR | O_CREAT | O_EXCL | flags, 0644);
  require(fd >= 0, "create");
  return fd;
}

// Operations.

static void step_getattr(struct client *client) {
  struct statx found;
  require(statx(client->fd, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, &found) == 0, "statx");
  require(S_ISREG(found.stx_mode) && found.stx_size == workload->blocks * workload->block_bytes, "the check of statx");
}

static void unused_name(const struct client *client, char *name) {
  snprintf(name, NAME_BYTES, "name-%d-%d", client->number, (int)(client->operations % NAMES_PER_CLIENT));
}

static void step_lookup(struct client *client) {
  char name[NAME_BYTES];
  struct stat found;
  unused_name(client, name);
  require(fstatat(directory, name, &found, 0) == -1 && errno == ENOENT, "the lookup of a missing name");
}

static void step_open(struct client *client) {
  int fd = openat(directory, client->name, O_RDONLY);
  require(fd >= 0 && close(fd) == 0, "open and close");
}

static void step_read(struct client *client) { read_block(client, client->next_block++ % workload->blocks); }

static void step_write(struct client *client) {
  size_t block = client->next_block++ % workload->blocks;
  client->versions[block]++;
  write_block(client, block);
}

static void step_create(struct client *client) {
  char name[NAME_BYTES];
  unused_name(client, name);
  require(close(create_file(name, 0)) == 0 && unlinkat(directory, name, 0) == 0, "close and unlink");
}

static void step_list(struct client *client) {
  DIR *listing = fdopendir(openat(directory, ".", O_RDONLY | O_DIRECTORY));
  require(listing != NULL, "opendir");
  int found = 0;
  errno = 0;
  for (struct dirent *entry; (entry = readdir(listing));) {
    found += strncmp(entry->d_name, LISTED_PREFIX, strlen(LISTED_PREFIX)) == 0;
  }
  require(errno == 0 && found == workload->listed_files, "the check of a listing");
  require(closedir(listing) == 0, "closedir");
}

static void step_mixed(struct client *client) {
  static void (*const steps[])(struct client *) = {step_getattr, step_lookup, step_open,
                                                   step_read,    step_write,  step_create};
  if (client->operations % 256 == 255) step_list(client);
  else steps[client->operations % LENGTH(steps)](client);
}

static const struct workload workloads[] = {
    {"getattr", step_getattr, PAGE, 1, O_DIRECT, 0},
    {"lookup", step_lookup, PAGE, 1, O_DIRECT, 0},
    {"open", step_open, PAGE, 1, O_DIRECT, 0},
    {"read-4k", step_read, PAGE, 64, O_DIRECT, 0},
    {"write-4k", step_write, PAGE, 64, O_DIRECT, 0},
    {"read-1m", step_read, MIB, 4, O_DIRECT, 0},
    {"write-1m", step_write, MIB, 4, O_DIRECT, 0},
    // For a directory whose page cache is the thing to be reached.
    {"buffered-read-1m", step_read, MIB, 4, 0, 0},
    {"buffered-write-1m", step_write, MIB, 4, 0, 0},
    {"create", step_create, PAGE, 1, O_DIRECT, 0},
    {"list", step_list, PAGE, 1, O_DIRECT, LISTED_FILES},
    {"mixed", step_mixed, PAGE, 63, O_DIRECT, LISTED_FILES},
    // The kernel may ration direct writes as background requests. It sends any number of these at once.
    {"write-through-4k", step_write, PAGE, 1, 0, 0},
};

// The run.

static void *run(void *argument) {
  struct client *client = argument;
  pthread_barrier_wait(&start);
  do {
    workload->step(client);
    client->operations++;
  } while (!atomic_load_explicit(&stopping, memory_order_relaxed));
  return NULL;
}

static void prepare(struct client *client, int number) {
  *client = (struct client){.number = number};
  snprintf(client->name, NAME_BYTES, "client-%d", number);
  client->fd = create_file(client->name, workload->open_flags);
  client->buffer = aligned_alloc(PAGE, workload->block_bytes);
  client->versions = calloc(workload->blocks, sizeof *client->versions);
  require(client->buffer && client->versions, "allocation");
  for (size_t word = 0; word < block_words(); word++) client->buffer[word] = pattern(word);
  for (size_t block = 0; block < workload->blocks; block++) write_block(client, block);

  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, STACK_BYTES);
  errno = pthread_create(&client->thread, &attributes, run, client);
  require(errno == 0, "starting a thread");
  pthread_attr_destroy(&attributes);
}

static const char *listed_name(int number) {
  static char name[NAME_BYTES];
  snprintf(name, NAME_BYTES, LISTED_PREFIX "%d", number);
  return name;
}

static void allow_many_files(void) {
  struct rlimit limit;
  require(getrlimit(RLIMIT_NOFILE, &limit) == 0, "getrlimit");
  limit.rlim_cur = limit.rlim_max;
  require(setrlimit(RLIMIT_NOFILE, &limit) == 0, "setrlimit");
}

int main(int argc, char **argv) {
  for (size_t i = 0; argc == 5 && i < LENGTH(workloads); i++) {
    if (strcmp(workloads[i].name, argv[2]) == 0) workload = &workloads[i];
  }
  if (!workload || atoi(argv[3]) < 1 || atof(argv[4]) < 0) {
    fputs("usage: client DIRECTORY WORKLOAD CLIENTS SECONDS\n", stderr);
    return 2;
  }
  int count = atoi(argv[3]);
  double seconds = atof(argv[4]);
  setlinebuf(stdout);
  allow_many_files();
  directory = open(argv[1], O_PATH | O_DIRECTORY);
  require(directory >= 0, "opening the directory");

  struct client *clients = aligned_alloc(_Alignof(struct client), count * sizeof *clients);
  require(clients != NULL, "allocation");
  stopping = seconds == 0;
  pthread_barrier_init(&start, NULL, count + 1);
  for (int i = 0; i < workload->listed_files; i++) require(close(create_file(listed_name(i), 0)) == 0, "close");
  for (int i = 0; i < count; i++) prepare(&clients[i], i);
  puts("{}");
  require(getchar() == '\n', "waiting for the start");

  double began = seconds_now();
  pthread_barrier_wait(&start);
  nanosleep(&(struct timespec){seconds, (seconds - (time_t)seconds) * 1e9}, NULL);
  stopping = 1;
  unsigned long operations = 0;
  for (int i = 0; i < count; i++) {
    pthread_join(clients[i].thread, NULL);
    operations += clients[i].operations;
  }
  printf("{\"operations\":%lu,\"seconds\":%.9f}\n", operations, seconds_now() - began);
  while (getchar() != EOF) {}

  for (int i = 0; i < count; i++) {
    // Reopening drops cached pages, so the check reads what the server holds.
    require(close(clients[i].fd) == 0, "close");
    clients[i].fd = openat(directory, clients[i].name, O_RDONLY | O_DIRECT);
    check_file(&clients[i]);
    require(close(clients[i].fd) == 0 && unlinkat(directory, clients[i].name, 0) == 0, "close and unlink");
  }
  for (int i = 0; i < workload->listed_files; i++) require(unlinkat(directory, listed_name(i), 0) == 0, "unlink");
  return 0;
}
