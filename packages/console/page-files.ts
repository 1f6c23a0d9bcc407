import { readFile } from 'node:fs/promises';
import type { ServerResponse } from 'node:http';

const FILES = new Map([
  ['/', { name: 'index.html', type: 'text/html; charset=utf-8' }],
  ['/console/main.js', { name: 'main.js', type: 'text/javascript; charset=utf-8' }],
  ['/console/main.css', { name: 'main.css', type: 'text/css; charset=utf-8' }],
  ['/console/logo.svg', { name: 'logo.svg', type: 'image/svg+xml' }],
]);

/** This module is two folders below the package's root, both as source and when bundled. */
const PAGE_FOLDER = '../../dist/lib/console/';

/** False when the path is none of the page's files. */
export async function sendPageFile(path: string, response: ServerResponse): Promise<boolean> {
  const file = FILES.get(path);
  if (!file) return false;
  const content = await readFile(new URL(PAGE_FOLDER + file.name, import.meta.url));
  response.writeHead(200, { 'content-type': file.type, 'content-length': content.length }).end(content);
  return true;
}
