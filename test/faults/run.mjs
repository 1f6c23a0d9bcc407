// node test/faults/run.mjs SCRIPT [--checkout PATH] [ARGUMENTS]
// Runs a TypeScript script of the simulation on this checkout's handlers and construct, or on those of another, built one.
import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('../..', import.meta.url));
const [script] = process.argv.splice(2, 1);
const flag = process.argv.indexOf('--checkout');
const checkout = flag < 0 ? root : resolve(process.argv.splice(flag, 2)[1]);

const PRODUCT = /\.\.\/(packages\/(api|contract|pipeline)|infra)\/index\.js$/;

/** The checkout's own imports already lead to its files. */
function redirect({ path, resolveDir }) {
  if (!resolveDir.startsWith(join(root, 'test'))) return undefined;
  return { path: join(checkout, relative(root, resolve(resolveDir, path))).replace(/\.js$/, '.ts') };
}
const productOfCheckout = { name: 'checkout', setup: (bundler) => bundler.onResolve({ filter: PRODUCT }, redirect) };

// Under node_modules, so that the bundle finds its packages.
const cache = join(root, 'node_modules/.cache/uncrate');
mkdirSync(cache, { recursive: true });
const folder = mkdtempSync(join(cache, 'simulation-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
// The folder is laid out like dist/, where the decoders look for their assets and the construct for its functions.
mkdirSync(join(folder, 'lib'));
for (const part of ['lib/assets', 'functions']) symlinkSync(join(checkout, 'dist', part), join(folder, part));
const outfile = join(folder, 'lib/script.mjs');
await build({
  entryPoints: [script],
  outfile,
  bundle: true,
  platform: 'node',
  format: 'esm',
  packages: 'external',
  logLevel: 'warning',
  plugins: [productOfCheckout],
});
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
await import(pathToFileURL(outfile));
