// The peer: one flat directory in memory, on libfuse's low-level API.
//
//   server [-s] [libfuse's options] MOUNTPOINT
//
// It has no getxattr or flush handler, so the kernel asks once and never again: libfuse gets the fewest requests that
// it can. It answers each line of its input with its CPU time and request counts, as JSON, and ends with its input.
#define _GNU_SOURCE
#define FUSE_USE_VERSION 312
#include <errno.h>
#include <fuse_lowlevel.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define CACHE_SECONDS 1.0
#define MAX_WRITE (1 << 20)
#define BUCKETS 16384
#define DOT_ENTRIES 2

static void fail(const char *why) {
  fprintf(stderr, "%s\n", why);
  exit(1);
}

static void *allocated(void *memory) {
  if (!memory) fail("out of memory");
  return memory;
}

// Request counts. Each thread has its own, so that counting shares no cache line and needs no locked instruction.

#define OPERATIONS(X) \
  X(LOOKUP) X(FORGET) X(BATCH_FORGET) X(GETATTR) X(SETATTR) X(CREATE) X(UNLINK) X(OPEN) X(READ) X(WRITE) X(RELEASE) \
  X(OPENDIR) X(READDIR) X(READDIRPLUS) X(RELEASEDIR)
#define AS_CONSTANT(name) name,
#define AS_STRING(name) #name,
enum operation { OPERATIONS(AS_CONSTANT) OPERATION_COUNT };
static const char *const operation_names[] = {OPERATIONS(AS_STRING)};

struct tally {
  _Alignas(64) atomic_ulong counts[OPERATION_COUNT];
  struct tally *next;
};
static _Atomic(struct tally *) tallies;

static void count(enum operation operation) {
  static _Thread_local struct tally *own;
  if (!own) {
    own = memset(allocated(aligned_alloc(_Alignof(struct tally), sizeof *own)), 0, sizeof *own);
    while (!atomic_compare_exchange_weak(&tallies, &own->next, own)) {}
  }
  unsigned long before = atomic_load_explicit(&own->counts[operation], memory_order_relaxed);
  atomic_store_explicit(&own->counts[operation], before + 1, memory_order_relaxed);
}

// Files. A node's address is its id, so finding one takes no table and no lock. The root's lock also guards the names,
// and is taken before a file's.

struct node {
  pthread_rwlock_t lock;
  struct stat attributes;
  atomic_long references;  // the kernel's lookups, plus one while it has a name
  char *data;
  size_t capacity;
  struct node *next_in_bucket;
  size_t slot;
  char *name;
};

static struct node root = {.lock = PTHREAD_RWLOCK_INITIALIZER};
static struct node *buckets[BUCKETS];
static ino_t last_ino = FUSE_ROOT_ID;
// A name keeps its slot for life, which makes the slot a stable offset for listings.
static struct node **slots;
static size_t *free_slots, slots_used, slots_free, slots_capacity;

static struct node *node_of(fuse_ino_t id) { return id == FUSE_ROOT_ID ? &root : (struct node *)(uintptr_t)id; }

static struct timespec now(void) {
  struct timespec time;
  clock_gettime(CLOCK_REALTIME_COARSE, &time);
  return time;
}

static void touch(struct node *node) { node->attributes.st_mtim = node->attributes.st_ctim = now(); }

static void initialise(struct node *node, ino_t ino, mode_t mode, uid_t uid, gid_t gid) {
  node->attributes = (struct stat){.st_ino = ino, .st_mode = mode, .st_uid = uid, .st_gid = gid, .st_atim = now()};
  node->attributes.st_nlink = S_ISDIR(mode) ? 2 : 1;
  node->references = 1;
  touch(node);
}

static struct stat attributes_of(struct node *node) {
  pthread_rwlock_rdlock(&node->lock);
  struct stat attributes = node->attributes;
  pthread_rwlock_unlock(&node->lock);
  return attributes;
}

static struct fuse_entry_param entry_of(struct node *node) {
  return (struct fuse_entry_param){
      .ino = (uintptr_t)node,
      .attr = attributes_of(node),
      .attr_timeout = CACHE_SECONDS,
      .entry_timeout = CACHE_SECONDS,
  };
}

static void drop(struct node *node, long references) {
  if (node == &root || atomic_fetch_sub(&node->references, references) != references) return;
  pthread_rwlock_destroy(&node->lock);
  free(node->data);
  free(node->name);
  free(node);
}

static void resize(struct node *node, size_t size) {
  size_t before = node->attributes.st_size;
  if (size > node->capacity) {
    node->capacity = size > 2 * node->capacity ? size : 2 * node->capacity;
    node->data = allocated(realloc(node->data, node->capacity));
  }
  if (size > before) memset(node->data + before, 0, size - before);
  node->attributes.st_size = size;
  node->attributes.st_blocks = (size + 511) / 512;
}

// The link that points at the name's node, or the null link where it would go.
static struct node **find(const char *name) {
  uint32_t hash = 2166136261u;
  for (const char *letter = name; *letter; letter++) hash = (hash ^ (unsigned char)*letter) * 16777619u;
  struct node **link = &buckets[hash % BUCKETS];
  while (*link && strcmp((*link)->name, name) != 0) link = &(*link)->next_in_bucket;
  return link;
}

static size_t take_slot(void) {
  if (slots_free > 0) return free_slots[--slots_free];
  if (slots_used == slots_capacity) {
    slots_capacity = 2 * slots_capacity + 64;
    slots = allocated(realloc(slots, slots_capacity * sizeof *slots));
    free_slots = allocated(realloc(free_slots, slots_capacity * sizeof *free_slots));
  }
  return slots_used++;
}

// Handlers.

static int wants_io_uring;

static void on_init(void *unused, struct fuse_conn_info *connection) {
  connection->max_write = MAX_WRITE;
  // libfuse is faster here without two of its defaults: ASYNC_DIO sends direct I/O through the kernel's background
  // queue, and AUTO_INVAL_DATA adds getattrs to reads. Truncation comes as a setattr.
  connection->want &= ~(FUSE_CAP_ASYNC_DIO | FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_ATOMIC_O_TRUNC);
  connection->want |= connection->capable & FUSE_CAP_PARALLEL_DIROPS;
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name) {
  count(LOOKUP);
  pthread_rwlock_rdlock(&root.lock);
  struct node *node = *find(name);
  if (node) node->references++;
  pthread_rwlock_unlock(&root.lock);
  if (!node) return (void)fuse_reply_err(request, ENOENT);
  struct fuse_entry_param entry = entry_of(node);
  if (fuse_reply_entry(request, &entry) != 0) drop(node, 1);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t lookups) {
  count(FORGET);
  drop(node_of(id), lookups);
  fuse_reply_none(request);
}

static void on_batch_forget(fuse_req_t request, size_t length, struct fuse_forget_data *forgets) {
  count(BATCH_FORGET);
  for (size_t i = 0; i < length; i++) drop(node_of(forgets[i].ino), forgets[i].nlookup);
  fuse_reply_none(request);
}

// libfuse falls back to the device without a word, which would put a wrong label on its figures.
static void check_transport(fuse_req_t request) {
  if (wants_io_uring && !fuse_req_is_uring(request)) {
    fail("io_uring is not in use: is /sys/module/fuse/parameters/enable_uring set?");
  }
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file) {
  count(GETATTR);
  check_transport(request);
  struct stat attributes = attributes_of(node_of(id));
  fuse_reply_attr(request, &attributes, CACHE_SECONDS);
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *wanted, int fields,
                       struct fuse_file_info *file) {
  count(SETATTR);
  struct node *node = node_of(id);
  struct stat *own = &node->attributes;
  pthread_rwlock_wrlock(&node->lock);
  own->st_ctim = now();
  if (fields & FUSE_SET_ATTR_MODE) own->st_mode = (own->st_mode & S_IFMT) | (wanted->st_mode & ~S_IFMT);
  if (fields & FUSE_SET_ATTR_UID) own->st_uid = wanted->st_uid;
  if (fields & FUSE_SET_ATTR_GID) own->st_gid = wanted->st_gid;
  if (fields & FUSE_SET_ATTR_SIZE) {
    resize(node, wanted->st_size);
    touch(node);
  }
  if (fields & FUSE_SET_ATTR_ATIME) own->st_atim = wanted->st_atim;
  if (fields & FUSE_SET_ATTR_MTIME) own->st_mtim = wanted->st_mtim;
  struct stat attributes = *own;
  pthread_rwlock_unlock(&node->lock);
  fuse_reply_attr(request, &attributes, CACHE_SECONDS);
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *file) {
  count(CREATE);
  pthread_rwlock_wrlock(&root.lock);
  struct node **link = find(name);
  if (*link) {
    pthread_rwlock_unlock(&root.lock);
    return (void)fuse_reply_err(request, EEXIST);
  }
  struct node *node = *link = allocated(calloc(1, sizeof *node));
  pthread_rwlock_init(&node->lock, NULL);
  initialise(node, ++last_ino, mode, fuse_req_ctx(request)->uid, fuse_req_ctx(request)->gid);
  node->name = allocated(strdup(name));
  node->slot = take_slot();
  slots[node->slot] = node;
  node->references++;
  touch(&root);
  pthread_rwlock_unlock(&root.lock);
  struct fuse_entry_param entry = entry_of(node);
  if (fuse_reply_create(request, &entry, file) != 0) drop(node, 1);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name) {
  count(UNLINK);
  pthread_rwlock_wrlock(&root.lock);
  struct node **link = find(name), *node = *link;
  if (node) {
    *link = node->next_in_bucket;
    slots[node->slot] = NULL;
    free_slots[slots_free++] = node->slot;
    touch(&root);
  }
  pthread_rwlock_unlock(&root.lock);
  if (!node) return (void)fuse_reply_err(request, ENOENT);
  pthread_rwlock_wrlock(&node->lock);
  node->attributes.st_nlink = 0;
  node->attributes.st_ctim = now();
  pthread_rwlock_unlock(&node->lock);
  drop(node, 1);
  fuse_reply_err(request, 0);
}

static void on_read(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset, struct fuse_file_info *file) {
  count(READ);
  struct node *node = node_of(id);
  // Once it has its reply the kernel may forget the node, while this thread still has to unlock it.
  node->references++;
  pthread_rwlock_rdlock(&node->lock);
  size_t left = offset < node->attributes.st_size ? node->attributes.st_size - offset : 0;
  fuse_reply_buf(request, left ? node->data + offset : NULL, size < left ? size : left);
  pthread_rwlock_unlock(&node->lock);
  drop(node, 1);
}

// Not write_buf: splicing a 1 MiB write needs a larger pipe than Linux allows by default.
static void on_write(fuse_req_t request, fuse_ino_t id, const char *data, size_t size, off_t offset,
                     struct fuse_file_info *file) {
  count(WRITE);
  struct node *node = node_of(id);
  pthread_rwlock_wrlock(&node->lock);
  if (offset + size > (size_t)node->attributes.st_size) resize(node, offset + size);
  memcpy(node->data + offset, data, size);
  touch(node);
  pthread_rwlock_unlock(&node->lock);
  fuse_reply_write(request, size);
}

static void list(fuse_req_t request, size_t size, size_t offset, int plus) {
  char *reply = allocated(malloc(size));
  size_t used = 0;
  pthread_rwlock_rdlock(&root.lock);
  for (; offset < DOT_ENTRIES + slots_used; offset++) {
    struct node *node = offset < DOT_ENTRIES ? &root : slots[offset - DOT_ENTRIES];
    if (!node) continue;
    const char *name = node != &root ? node->name : offset == 0 ? "." : "..";
    struct stat identity = {.st_ino = node->attributes.st_ino, .st_mode = node == &root ? S_IFDIR : S_IFREG};
    size_t length;
    if (plus) {
      struct fuse_entry_param entry = node == &root ? (struct fuse_entry_param){.attr = identity} : entry_of(node);
      length = fuse_add_direntry_plus(request, reply + used, size - used, name, &entry, offset + 1);
    } else {
      length = fuse_add_direntry(request, reply + used, size - used, name, &identity, offset + 1);
    }
    if (length > size - used) break;
    used += length;
    if (plus && node != &root) node->references++;
  }
  pthread_rwlock_unlock(&root.lock);
  fuse_reply_buf(request, reply, used);
  free(reply);
}

static void on_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset, struct fuse_file_info *file) {
  count(READDIR);
  list(request, size, offset, 0);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset, struct fuse_file_info *file) {
  count(READDIRPLUS);
  list(request, size, offset, 1);
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file) {
  count(id == FUSE_ROOT_ID ? OPENDIR : OPEN);
  fuse_reply_open(request, file);
}

static void on_release(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file) {
  count(id == FUSE_ROOT_ID ? RELEASEDIR : RELEASE);
  fuse_reply_err(request, 0);
}

static const struct fuse_lowlevel_ops handlers = {
    .init = on_init,
    .lookup = on_lookup,
    .forget = on_forget,
    .forget_multi = on_batch_forget,
    .getattr = on_getattr,
    .setattr = on_setattr,
    .create = on_create,
    .unlink = on_unlink,
    .open = on_open,
    .read = on_read,
    .write = on_write,
    .release = on_release,
    .opendir = on_open,
    .readdir = on_readdir,
    .readdirplus = on_readdirplus,
    .releasedir = on_release,
};

// The reports, on a thread that sleeps during a measurement.

static void print_usage(void) {
  struct timespec cpu;
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &cpu);
  printf("{\"cpuSeconds\":%.9f,\"requests\":{", cpu.tv_sec + cpu.tv_nsec / 1e9);
  for (int operation = 0; operation < OPERATION_COUNT; operation++) {
    unsigned long total = 0;
    for (struct tally *tally = tallies; tally; tally = tally->next) total += tally->counts[operation];
    printf("%s\"%s\":%lu", operation ? "," : "", operation_names[operation], total);
  }
  puts("}}");
}

static void *control(void *unused) {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, NULL);
  setlinebuf(stdout);
  char line[64];
  // Not stdio, whose lock on stdin would be held when the process exits.
  while (read(STDIN_FILENO, line, sizeof line) > 0) print_usage();
  kill(getpid(), SIGTERM);
  return NULL;
}

int main(int argc, char **argv) {
  static const struct fuse_opt watched[] = {
      {"io_uring", 0, 1}, FUSE_OPT_KEY("io_uring", FUSE_OPT_KEY_KEEP), FUSE_OPT_END};
  struct fuse_args args = FUSE_ARGS_INIT(argc, argv);
  struct fuse_cmdline_opts options;
  if (fuse_opt_parse(&args, &wants_io_uring, watched, NULL) != 0 || fuse_parse_cmdline(&args, &options) != 0) return 2;
  if (!options.mountpoint) fail("usage: server [-s] [-o OPTIONS] MOUNTPOINT");
  fuse_opt_add_arg(&args, "-odefault_permissions");
  initialise(&root, FUSE_ROOT_ID, S_IFDIR | 0755, getuid(), getgid());

  struct fuse_session *session = fuse_session_new(&args, &handlers, sizeof handlers, NULL);
  if (!session || fuse_set_signal_handlers(session) != 0) return 1;
  if (fuse_session_mount(session, options.mountpoint) != 0) return 1;
  pthread_t controller;
  if (pthread_create(&controller, NULL, control, NULL) != 0) fail("cannot start the control thread");

  struct fuse_loop_config *threads = fuse_loop_cfg_create();
  fuse_loop_cfg_set_clone_fd(threads, options.clone_fd);
  fuse_loop_cfg_set_max_threads(threads, options.max_threads);
  int result = options.singlethread ? fuse_session_loop(session) : fuse_session_loop_mt(session, threads);
  fuse_session_unmount(session);
  return result < 0;
}
