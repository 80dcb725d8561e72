"""Telling people by e-mail, chat, SMS or webhook.

Alerts go in, and become a message for a phone, which Apprise sends. Read `phone_message` first.
"""
