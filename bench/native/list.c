// Lists a directory once, and prints {"names":N,"seconds":S}. The count leaves out . and ..
//
//   list DIRECTORY
#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <time.h>

int main(int argc, char **argv) {
  struct timespec began, ended;
  clock_gettime(CLOCK_MONOTONIC, &began);
  DIR *listing = argc == 2 ? opendir(argv[1]) : NULL;
  unsigned long names = 0;
  if (listing) errno = 0;
  for (struct dirent *entry; listing && (entry = readdir(listing));) names += entry->d_name[0] != '.';
  if (!listing || errno != 0 || closedir(listing) != 0) {
    perror("listing");
    return 1;
  }
  clock_gettime(CLOCK_MONOTONIC, &ended);
  double seconds = ended.tv_sec - began.tv_sec + (ended.tv_nsec - began.tv_nsec) / 1e9;
  printf("{\"names\":%lu,\"seconds\":%.9f}\n", names, seconds);
  return 0;
}
