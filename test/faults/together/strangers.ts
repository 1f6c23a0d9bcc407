// What someone else does in the pipeline's buckets.
import { renderOutputPrefix } from '../../../packages/contract/index.js';
import type { World } from '../../support/fake-aws/index.js';
import { atEveryLevel } from './inputs.js';
import type { Stranger } from './plans.js';
import type { Authors, Round } from './round.js';

/** Nobody knows a job's id beforehand, so a stranger then writes beside its folder. */
const folderOf = ({ settings, upload }: Round) => renderOutputPrefix(settings.outputPrefix, upload.key, 'other');

function write(world: World, authors: Authors, Key: string): void {
  const Bucket = world.outputBucket;
  world.s3.PutObject({ Bucket, Key, Body: Buffer.from(`someone else's ${Key}`) });
  authors.set(world.s3.find({ Bucket, Key }), 'stranger');
}

function uploadToOutput(world: World, round: Round): void {
  for (const { path } of atEveryLevel(round.inputs).filter(({ path }) => path !== '')) {
    const upload = world.s3.CreateMultipartUpload({ Bucket: world.outputBucket, Key: folderOf(round) + path });
    round.strangersUploads.push(upload);
  }
}

export const STRANGERS: Record<Stranger, (world: World, round: Round, authors: Authors) => void> = {
  addsFile: (world, round, authors) => write(world, authors, `${folderOf(round)}notes-${round.number}.txt`),
  editsFile(world, round, authors) {
    const { objects } = world.s3.bucket(world.outputBucket);
    const isExtracted = (key: string) => key.startsWith(folderOf(round)) && authors.get(objects.get(key))?.job;
    const [key] = [...objects.keys()].filter(isExtracted).sort();
    if (key) write(world, authors, key);
  },
  uploadsToOutput: uploadToOutput,
  uploadsToOutputMeanwhile: uploadToOutput,
  uploadsToSource(world, round) {
    round.strangersUploads.push(world.s3.CreateMultipartUpload({ Bucket: 'inbox', Key: round.upload.key }));
  },
};
