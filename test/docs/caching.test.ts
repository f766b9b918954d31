import { testPage } from "../support/markdown.ts";

testPage("docs/caching.md", { "A filesystem that sees every change": ({ run }) => run() });
