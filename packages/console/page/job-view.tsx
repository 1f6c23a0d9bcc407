import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Job } from '../../client/index.js';
import { Entries } from './entries.js';
import { bytes, count, date, duration, entryCountOf, filesOf, titleOf } from './format.js';
import { Icon } from './icon.js';
import { JobActions, type Reactions } from './job-actions.js';
import { Bar, Blank, Copyable, Failure, Notice, Skeleton, StateBadge } from './parts.js';
import { RetryForm } from './retry-form.js';
import { get } from './server.js';
import { usePoll } from './use-poll.js';

function figuresOf(job: Job): [label: string, value: string, isBad?: boolean][] {
  const { progress, totals, createdAt, finishedAt } = job;
  const elapsed = (finishedAt ? Date.parse(finishedAt) : Date.now()) - Date.parse(createdAt);
  const outOf = (done: number, total: number | null, format: typeof count): string =>
    total === null ? format(done) : `${format(done)} of ${format(total)}`;
  if (!finishedAt) {
    return [
      ['Progress', `${Math.floor(progress.percent)}%`],
      ['Entries', outOf(progress.entriesDone, progress.entriesTotal, count)],
      ['Size', outOf(progress.bytesDone, progress.bytesTotal, bytes)],
      ['Running for', duration(elapsed)],
    ];
  }
  return [
    [job.kind === 'pack' ? 'Packed' : 'Extracted', count(filesOf(job))],
    ['Failed', count(totals.failed), totals.failed > 0],
    ['Size', bytes(totals.bytes)],
    ['Took', duration(elapsed)],
  ];
}

function Overview({ job }: { job: Job }): VNode {
  const { source, output } = job;
  return (
    <section class="card overview" aria-label="Overview">
      <dl class="figures">
        {figuresOf(job).map(([label, value, isBad]) => (
          <div key={label} class={isBad ? 'toned bad' : undefined}>
            <dt>{label}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
      {!job.finishedAt && <Bar percent={job.progress.percent} label="Progress" />}
      <dl class="places">
        <Copyable label="Source" text={`s3://${source.bucket}/${source.key}`} />
        <Copyable label="Output" text={`s3://${output.bucket}/${output.key ?? output.prefix ?? ''}`} />
      </dl>
    </section>
  );
}

function NoEntries({ job }: { job: Job }): VNode {
  const ended = job.state === 'succeeded' ? 'The archive is empty.' : 'The job ended before it could list any.';
  return (
    <section class="card entries">
      <Blank icon="list" title={job.finishedAt ? 'No entries' : 'Working on it'}>
        <p>{job.finishedAt ? ended : 'The entries appear here when the job ends.'}</p>
      </Blank>
    </section>
  );
}

function Heading({ job, ...reactions }: Reactions & { job: Job }): VNode {
  const facts = [job.format, job.kind === 'extract' && bytes(job.source.size), date(job.createdAt)];
  return (
    <header class="job-heading">
      <div>
        <div class="title">
          <h2>{titleOf(job)}</h2>
          <StateBadge state={job.state} />
        </div>
        <p>
          {facts.filter(Boolean).join(' · ')} · <code title="The job's id">{job.id}</code>
        </p>
      </div>
      <JobActions job={job} {...reactions} />
    </header>
  );
}

interface JobViewProps extends Reactions {
  id: string;
  /** Undefined until the server has said. */
  takesPasswords: boolean | undefined;
}

export function JobView({ id, takesPasswords, onChange, onError }: JobViewProps): VNode {
  const polled = usePoll(
    (signal) => get<Job>(`jobs/${id}`, {}, signal),
    (job) => (job.finishedAt ? undefined : 500),
  );
  const { value: job, error } = polled;
  const title = job && titleOf(job);
  useEffect(() => {
    document.title = title ? `${title} · Uncrate` : 'Uncrate';
    return () => {
      document.title = 'Uncrate';
    };
  }, [title]);
  useEffect(() => {
    if (job?.finishedAt) onChange();
  }, [job?.finishedAt]);

  return (
    <article class="job">
      <a class="back" href="#/">
        <Icon name="back" />
        All jobs
      </a>
      {!job && !error && <Skeleton label="Loading the job" />}
      {!job && error && <Failure title="Could not load this job" error={error} retry={polled.refresh} />}
      {job && (
        <>
          <Heading job={job} onChange={onChange} onError={onError} />
          {error && <Notice tone="bad" problem={error} />}
          {job.error && <Notice tone={job.state === 'partial' ? 'warning' : 'bad'} problem={job.error} />}
          {job.warnings.map((warning) => (
            <Notice key={warning.message} tone="warning" problem={warning} />
          ))}
          {takesPasswords !== undefined && (
            <RetryForm job={job} takesPasswords={takesPasswords} onChange={onChange} onError={onError} />
          )}
          <Overview job={job} />
          {job.manifest && entryCountOf(job) > 0 ? <Entries job={job} onError={onError} /> : <NoEntries job={job} />}
        </>
      )}
    </article>
  );
}
