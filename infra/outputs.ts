import { CfnOutput } from 'aws-cdk-lib';
import type { Dashboard } from 'aws-cdk-lib/aws-cloudwatch';
import { Construct } from 'constructs';
import { type PipelineAddress, STACK_OUTPUTS } from '../packages/contract/index.js';
import { pathInStack } from './names.js';
import type { Parts } from './permissions.js';

export function createOutputs(scope: Construct, parts: Parts, address: PipelineAddress, dashboard?: Dashboard): void {
  const outputs: [name: string, value: string | undefined, description: string][] = [
    [STACK_OUTPUTS.inboxBucket, address.inboxBucket, 'Drop archives here'],
    [STACK_OUTPUTS.inboxPrefix, address.inboxPrefix, 'Only keys with this prefix start jobs'],
    [STACK_OUTPUTS.outputBucket, address.outputBucket, 'Extracted files'],
    [STACK_OUTPUTS.eventsQueueUrl, address.eventsQueueUrl, 'One event for each job'],
    [STACK_OUTPUTS.api, address.api, 'The jobs API; sign requests with SigV4'],
    [STACK_OUTPUTS.notifications, address.notifications?.toString(), 'Uploads start no job; call the API'],
    [STACK_OUTPUTS.inboxEncryption, address.inboxEncryption?.algorithm, 'Uploads send this encryption header'],
    [STACK_OUTPUTS.inboxKeyArn, address.inboxEncryption?.keyArn, 'Uploads name this KMS key'],
    ['StateBucket', parts.state.bucketName, 'Manifests, and the scratch objects of running jobs'],
    ['JobsTable', parts.table.tableName, 'Job records'],
    ['EventsDeadLetterQueueArn', parts.channels.events.deadLetters.queueArn, 'Events that no subscriber could handle'],
    ['Dashboard', dashboard?.dashboardName, 'The CloudWatch dashboard'],
  ];
  const home = new Construct(scope, 'Outputs');
  const prefix = pathInStack(scope)
    .join('')
    .replace(/[^A-Za-z0-9]/g, '');
  for (const [name, value, description] of outputs) {
    if (value) new CfnOutput(home, name, { key: prefix + name, value, description });
  }
}
