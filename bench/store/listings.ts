// Answers only listings: the directory `N/` holds N keys. Ceph would need minutes to be filled with so many.
import { once } from "node:events";
import { createServer } from "node:http";
import { type AddressInfo, connect } from "node:net";

const PAGE = 1000;
const FACTS = `<LastModified>2020-01-01T00:00:00.000Z</LastModified><ETag>&quot;${"0".repeat(32)}&quot;</ETag><Size>1</Size><StorageClass>STANDARD</StorageClass>`;

function pageOf(prefix: string, first: number): string {
  const count = Number.parseInt(prefix, 10);
  const end = Math.min(first + PAGE, count);
  const keys = Array.from({ length: end - first }, (_, index) => `${prefix}${String(first + index).padStart(9, "0")}`);
  const more = `<IsTruncated>true</IsTruncated><NextContinuationToken>${end}</NextContinuationToken>`;
  return keys.map((key) => `<Contents><Key>${key}</Key>${FACTS}</Contents>`).join("") + (end < count ? more : "");
}

export async function startListings(counts: readonly number[]) {
  const top = counts.map((count) => `<CommonPrefixes><Prefix>${count}/</Prefix></CommonPrefixes>`).join("");
  const server = createServer(({ url = "" }, response) => {
    const query = new URLSearchParams(url.split("?")[1]);
    if (!query.has("list-type")) return void response.writeHead(404).end();
    const prefix = query.get("prefix");
    const content = prefix ? pageOf(prefix, Number(query.get("continuation-token"))) : top;
    response.end(`<ListBucketResult>${content}</ListBucketResult>`);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return {
    async connect() {
      const socket = connect((server.address() as AddressInfo).port, "127.0.0.1");
      await once(socket, "connect");
      return socket;
    },
    stop: () => server.close().closeAllConnections(),
  };
}
