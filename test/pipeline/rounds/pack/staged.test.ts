import { expect, it, vi } from 'vitest';
import { MIB, noise, text } from '../../../support/fixtures/content.js';
import { expectPacked, isCall, onFirst, pack, worldWith } from '../../../support/packing.js';

// Otherwise only archives of some 80 GB are staged.
vi.mock('../../../../packages/pipeline/rounds/pack/sizes.js', () => ({
  archiveSizes: () => ({ most: 2 ** 40, stagedPart: 5 * 2 ** 20 }),
}));

const FILES = { 'a.txt': text(5000), 'large.jpg': noise(19 * MIB) };

it.each([undefined, 'UploadPartCopy', 'CompleteMultipartUpload'])(
  'builds an archive from stages, with a crash after %s',
  async (operation) => {
    const world = worldWith(FILES, { secondsPerLook: 1, timeouts: { extract: 26 } });
    onFirst(world, isCall(operation), () => 'killedAfter');
    await expectPacked(await pack(world), FILES);
    const copies = world.requests.filter(isCall('UploadPartCopy')).map(({ input }) => input);
    expect(new Set(copies.map(({ PartNumber }) => PartNumber)).size).toBe(3);
    expect(new Set(copies.map(({ CopySource }) => CopySource)).size).toBe(2);
    const stages = [...world.s3.bucket('state').objects.keys()].filter((key) => key.includes('stage-'));
    expect(stages).toHaveLength(operation === 'CompleteMultipartUpload' ? 1 : 0);
  },
);
