import sax from "sax";

export interface Element {
  readonly name: string;
  text: string;
  readonly children: Element[];
}

/** Ceph refers to control characters in its continuation tokens, which XML 1.0 forbids. */
const CONTROL_REFERENCE = /&#x([01]?[\da-f]);/gi;

/** The root of a document, or undefined if it is not whole and well formed. */
export function parseXml(text: string): Element | undefined {
  const document: Element = { name: "", text: "", children: [] };
  const ancestors: Element[] = [];
  let current = document;
  const parser = sax.parser(true, { position: false });
  parser.onopentag = ({ name }) => {
    const element = { name, text: "", children: [] };
    current.children.push(element);
    ancestors.push(current);
    current = element;
  };
  parser.onclosetag = () => {
    current = ancestors.pop() ?? document;
  };
  parser.ontext = parser.oncdata = (piece) => {
    current.text += piece;
  };
  parser.onerror = (error) => {
    throw error;
  };
  try {
    parser.write(text.replace(CONTROL_REFERENCE, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)))).close();
  } catch {
    return undefined;
  }
  return document.children[0];
}

export function textIn(parent: Element | undefined, name: string): string | undefined {
  return parent?.children.find((child) => child.name === name)?.text;
}

export function escapeXml(text: string): string {
  return text.replace(/[<>&]/g, (character) => `&#${character.charCodeAt(0)};`);
}
