// Synthesises the real construct for a case's settings, and holds the simulated requests against its policies.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { App, Duration, Stack } from 'aws-cdk-lib';
import { Bucket } from 'aws-cdk-lib/aws-s3';
import { ArchivePipeline } from '../../../infra/index.js';
import { ENV, type Settings } from '../../../packages/contract/index.js';
import { allowing, roleRules } from '../../e2e/template/iam.js';
import { resolveTemplate } from '../../e2e/template/resolve.js';
import { callsOf } from './iam-calls.js';
import type { CasePlan } from './plans.js';
import type { Play } from './play.js';

function propsOf(stack: Stack, settings: Settings, { versioned, sameBucket }: CasePlan) {
  const { jobRetentionDays, volumeWaitSeconds, stallSeconds, requiresCleanScan, s3PathStyle, ...sameNames } = settings;
  // The buckets that the construct makes have no versions.
  const bucket = (name: string, isNeeded = false) =>
    isNeeded || versioned.includes(name) ? new Bucket(stack, name, { versioned: versioned.includes(name) }) : undefined;
  const inboxBucket = bucket('inbox', sameBucket);
  return {
    ...sameNames,
    inboxBucket,
    outputBucket: sameBucket ? inboxBucket : bucket('output'),
    inboxEvents: requiresCleanScan ? 'guardduty' : 'notification',
    jobRetention: Duration.days(jobRetentionDays),
    volumeWait: Duration.seconds(volumeWaitSeconds),
    stallTimeout: Duration.seconds(stallSeconds),
    dashboard: false,
  };
}

function synthesise(settings: Settings, plan: CasePlan) {
  const outdir = mkdtempSync(join(tmpdir(), 'uncrate-together-'));
  const { CDK_VALIDATION = 'true' } = process.env;
  // CDK's validator takes seconds for each template.
  process.env.CDK_VALIDATION = 'false';
  try {
    const context = { 'aws:cdk:disable-asset-staging': true };
    const app = new App({ outdir, autoSynth: false, stackTraces: false, treeMetadata: false, context });
    const stack = new Stack(app, 'Test');
    new ArchivePipeline(stack, 'Pipeline', propsOf(stack, settings, plan));
    return resolveTemplate(app.synth({ skipValidation: true }).getStackByName('Test').template);
  } finally {
    process.env.CDK_VALIDATION = CDK_VALIDATION;
    rmSync(outdir, { recursive: true });
  }
}

/** The policies of one case. A template is used again only for the very same settings. */
export class Policies {
  #templates = new Map();

  constructor(private readonly plan: CasePlan) {}

  #functionOf(settings: Settings, name: string) {
    const key = JSON.stringify(settings);
    if (!this.#templates.has(key)) this.#templates.set(key, synthesise(settings, this.plan));
    const stack = this.#templates.get(key);
    const { Role, Environment } = stack.find(`pipeline${name}function`);
    // No prop sets this one, which is for an S3 that is not AWS's.
    const deployed = { ...JSON.parse(Environment.Variables[ENV.settings]), s3PathStyle: settings.s3PathStyle };
    assert.deepEqual(deployed, settings, 'The construct was not given the settings of the case');
    return { rules: roleRules(stack, Role), variables: Environment.Variables };
  }

  assertAllowed({ world, deployments }: Play): void {
    const variableOf = (name: string) => Object.keys(world.env).find((variable) => world.env[variable] === name);
    for (const [at, { settings, firstRequest }] of deployments.entries()) {
      const functions = {};
      for (const request of world.requests.slice(firstRequest, deployments[at + 1]?.firstRequest)) {
        const { name } = request.invocation;
        functions[name] ??= this.#functionOf(settings, name);
        const { rules, variables } = functions[name];
        for (const call of callsOf(request, (simulated) => variables[variableOf(simulated)])) {
          const denial = `The ${name} function lacks ${call.action} on ${call.resource}, for a ${request.operation}`;
          assert.ok(allowing(rules, call).length > 0, denial);
        }
      }
    }
  }
}
