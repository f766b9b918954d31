import { modeBeforeUmask } from "../../filesystem/modes.ts";
import { DEFAULT_ACL, decodeAcl } from "../../filesystem/posix-acl.ts";
import type { ModeFields } from "../../filesystem/requests.ts";
import { unlessFailing } from "../host/failing.ts";
import { modeInPlaceOf } from "../host/unmapped/acl.ts";
import { readXattr } from "../host/xattrs.ts";
import type { Stack } from "./stack.ts";

/** Where the upper filesystem keeps no ACLs, limits a new file's mode by the default ACL that its directory has below. */
export function withinLostAcl<Request extends ModeFields & { readonly parent: number }>(
  stack: Stack,
  request: Request,
): Request {
  if (stack.writable().keepsAcls) return request;
  const { layers, path } = stack.table.get(request.parent);
  const lower = layers.find((layer) => !layer.isUpper);
  const acl = lower?.at(path, ({ fd }) => unlessFailing(() => readXattr(fd, DEFAULT_ACL)));
  if (!acl) return request;
  const mode = modeBeforeUmask(request) & (~0o777 | modeInPlaceOf(decodeAcl(acl)));
  return { ...request, mode, unmaskedMode: mode };
}
