import { testPage } from "../support/markdown.ts";

testPage("docs/reliability.md", { "What you can rely on": ({ run }) => run() });
