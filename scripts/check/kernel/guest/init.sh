#!/bin/busybox sh
# The guest's first process. If a step fails it ends, and the kernel with it.
set -e
export PATH=/usr/bin:/bin NO_COLOR=1

# Namespaces do not work on the kernel's first root. A bind mount of it will do, and saves copying Node.
if [ "$1" != moved ]; then
  /bin/busybox --install -s /bin
  mkdir /new
  mount -o bind / /new
  cd /new
  mount -o move . /
  exec chroot . /init moved
fi

mkdir -p /dev /etc /proc /sys /tmp /work
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
insmod /lib/modules/fuse.ko
insmod /lib/modules/overlay.ko
insmod /lib/modules/brd.ko rd_nr=1 rd_size=65536
mount -t fusectl fusectl /sys/fs/fuse/connections

/usr/bin/mke2fs -q -t ext4 -I 256 /dev/ram0
mount -t ext4 /dev/ram0 /work

ln -s /proc/self/mounts /etc/mtab
printf '%s\n' root:x:0:0::/:/bin/sh user:x:1000:1000::/tmp:/bin/sh > /etc/passwd
chmod 666 /dev/fuse
chmod 1777 /tmp
chmod 4755 /usr/bin/fusermount3

# The emulator would translate all that V8 compiles, which costs more than it gains.
export NODE_OPTIONS=--jitless
status=0
node /suite/main.mjs "$(cat /suite/only)" || status=$?
echo "The suite ended with status $status"
# Setting the terminal waits until its output has been sent.
stty sane
reboot -f
