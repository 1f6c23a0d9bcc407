import { equal } from 'node:assert/strict';
import { figure, under } from '../check.js';
import type { Session } from '../session.js';
import { extractTwice } from '../sides.js';
import { MOST_MIB } from './scale.js';

const SETTINGS = { outputPrefix: 'files/', prune: true };

/** A row in which the second upload of a key keeps, loses and adds these shares of a million files. */
const secondUpload =
  ({ kept = 0, pruned = 0, added = 0 }) =>
  async ({ work: { million } }: Session) => {
    const [keeps, prunes, adds] = [kept, pruned, added].map((share) => Math.round(share * million.count));
    // Stored files are the quickest to make.
    const files = { ...million, level: 0 };
    const before = { ...files, count: prunes + keeps };
    const [, { job, usage }] = await extractTwice(before, { ...files, first: prunes, count: keeps + adds }, SETTINGS);
    equal(job.pruned.count, prunes);
    const count = (number: number) => number.toLocaleString('en-US');
    return {
      title: `A second upload that keeps ${count(keeps)} files, prunes ${count(prunes)} and adds ${count(adds)}`,
      checks: [
        figure("finish's time", usage.finish.seconds, ' s'),
        under("finish's peak", usage.finish.peakMiB, MOST_MIB, ' MiB'),
      ],
    };
  };

export const PRUNE_ROWS = {
  'prune-tenth': secondUpload({ pruned: 0.1, added: 0.1 }),
  'prune-million': secondUpload({ pruned: 1, added: 1 }),
  'keep-million': secondUpload({ kept: 1 }),
};
