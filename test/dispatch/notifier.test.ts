import { runInNewContext } from "node:vm";
import { expect, test } from "vitest";
import { InitFlag } from "../../protocol/index.ts";
import { EVERY_FLAG, Kernel } from "../support/loopback-kernel.ts";

function notifying(offer) {
  const kernel = new Kernel({});
  const { notifier } = kernel.dispatcher.session;
  const sent = [];
  notifier.sink = async (message) => sent.push(message) && 0;
  kernel.init(offer);
  return { notify: notifier.api, sent };
}

test.each([
  ["nextEpoch", "6.16", { minor: 43 }, { minor: 44 }, (notify) => notify.nextEpoch()],
  ["prune", "6.18", { minor: 44 }, { minor: 45 }, (notify) => notify.prune([2])],
  [
    "expireOnly",
    "6.2",
    { minor: 37, flags: EVERY_FLAG & ~InitFlag.HAS_EXPIRE_ONLY },
    { minor: 38 },
    (notify) => notify.invalidateEntry({ path: "/f", expireOnly: true }),
  ],
])("%s is unsupported before Linux %s", async (name, linux, older, newer, call) => {
  const old = notifying(older);
  await expect(call(old.notify)).rejects.toMatchObject({
    code: "EOPNOTSUPP",
    message: expect.stringMatching(`${name} is unsupported .* needs Linux ${linux}`),
  });
  expect(old.sent).toEqual([]);
  await old.notify.invalidate("/");
  expect(old.sent).toHaveLength(1);

  const recent = notifying(newer);
  await call(recent.notify);
  expect(recent.sent).toHaveLength(1);
});

test("store takes bytes from another realm", async () => {
  const { notify, sent } = notifying();
  await notify.store({ inode: 2, data: runInNewContext("Uint8Array.of(7, 8)") });
  expect([...sent[0].subarray(-2)]).toEqual([7, 8]);
});
