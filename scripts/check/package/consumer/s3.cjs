// Lists a bucket on a server of its own, which answers only what is signed.
const assert = require("node:assert/strict");
const { createServer } = require("node:http");
const { s3 } = require("fusewire/s3");
const { connect } = require("fusewire/testing");

const LISTING = "<ListBucketResult><Contents><Key>file</Key><Size>4</Size></Contents></ListBucketResult>";

const server = createServer(({ headers }, response) => {
  response.writeHead(headers.authorization?.includes("Credential=id/") ? 200 : 403).end(LISTING);
});
server.unref().listen(0, "127.0.0.1", async () => {
  Object.assign(process.env, {
    AWS_PROFILE: "default",
    AWS_CONFIG_FILE: "/dev/null",
    AWS_SHARED_CREDENTIALS_FILE: "/dev/null",
  });
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const client = await connect(
    s3("s3://bucket", { endpoint, credentials: { accessKeyId: "id", secretAccessKey: "key" } }),
  );
  assert.deepEqual(await client.readdir("/"), ["file"]);
  await client.close();
});
