import { testPage } from "../support/markdown.ts";

testPage("docs/api.md", { API: ({ run }) => run(), Handlers: ({ run }) => run() });
