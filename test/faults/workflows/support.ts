import { ENV } from '../../../packages/contract/index.js';
import { World } from '../../support/fake-aws/index.js';
import { prose } from '../../support/fixtures/content.js';
import { smallBlockGzip } from '../../support/fixtures/split-streams.js';
import { tarGzOf, tarOf } from '../../support/fixtures/tar.js';
import { zipOf } from '../../support/fixtures/zip.js';
import { TINY } from '../split/archives.js';

export const LARGE = prose(150_000, 'large');

/** The ways in which a job's entries reach the writer. A split one needs a file like `LARGE` among them. */
export const WAYS = {
  'a zip': { pack: zipOf },
  'a tar.gz': { pack: tarGzOf },
  'a split zip': { pack: (files) => zipOf(files.map((file) => ({ ...file, stored: true }))), scale: TINY },
  'a split tar': { pack: tarOf, scale: TINY },
  'a split tar.gz': { pack: (files) => smallBlockGzip(tarOf(files)), scale: TINY },
};
export const TARS = ['a tar.gz', 'a split tar', 'a split tar.gz'];

export const worldFor = (way, settings, options = {}) => new World({ scale: WAYS[way].scale, settings, ...options });

export const members = (files) => Object.entries(files).map(([path, data]) => ({ path, data }));

export const texts = (files) => Object.fromEntries([...files].map(([path, bytes]) => [path, bytes.toString()]));

export const codesOf = ({ warnings }) => warnings.map(({ code }) => code);

export const objectAt = (world, Key) => world.s3.find({ Bucket: world.outputBucket, Key });

export function deploy(world, settings) {
  world.env[ENV.settings] = JSON.stringify({ ...world.settings, ...settings });
}

/** Uploads some seconds after all that came before, and gives what came of it, with the requests that it took. */
export async function drop(world, key, bytes, options?) {
  await world.runFor(5);
  const before = world.requests.length;
  const outcome = await world.extract(key, bytes, options);
  await world.runFor(5);
  const requests = world.requests.slice(before);
  const written = requests
    .filter(({ operation }) => /^(PutObject|CopyObject|CompleteMultipartUpload)$/.test(operation))
    .flatMap(({ input }) => (input.Bucket === world.outputBucket ? [input.Key] : []));
  return { ...outcome, requests, written: written.sort() };
}

export function prunedPaths(world, { pruned }) {
  const lines = pruned?.list ? world.manifest({ manifest: pruned.list }) : [];
  return lines.map(({ path }) => path).sort();
}
